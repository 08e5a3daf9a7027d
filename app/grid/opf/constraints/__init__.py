"""The constraints of the DC OPF, one kind a class. Each states its rows, and says what it means to break one."""
