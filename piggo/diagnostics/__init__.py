"""What explains a result afterwards: checks, validation, likely faults and the verdict. It changes no estimate."""
