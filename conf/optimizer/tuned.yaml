# Walks down a ladder of sizes, exchanges features and ends with an exact fit. It has no settings.
name: tuned
