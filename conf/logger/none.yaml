# Name any Lightning logger here, and add its arguments with +logger.NAME=VALUE.
_target_: null
