"""A working Eve, who checks the audit against what she can really do."""
