"""What g is: a formula, a traced function, a black box or a command; and its derivatives."""
