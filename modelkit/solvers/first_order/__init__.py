"""Methods that need only products with the operators and proxes."""
