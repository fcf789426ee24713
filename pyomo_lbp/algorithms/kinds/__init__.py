"""The kinds of program. `table.py` lists what each runs, and the folder of each has its code."""
