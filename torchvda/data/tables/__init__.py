"""Reading the user's own files.

A reader in ``formats`` opens a file as a ``Source``, which yields ``Table`` chunks. ``roles`` and
``join`` find each row's label, ``survey`` and ``kinds`` sort out the other columns, and the
``Encoder`` turns them into the matrix that a head takes. ``prediction`` opens a new file for a
model that is already trained, and ``fitting`` does for a DataFrame what is done for a file.
"""
