"""Tables of numbers in CSV files and workbooks.

Every line is a value, a heading, or a line of which the user is told. A cell that has two readings
is refused.
"""
