"""One file or folder for each problem: its command, its methods and its verifier.

`NAME.py`, or `NAME/command.py`, declares the command NAME. Nothing else has to list it.
"""
