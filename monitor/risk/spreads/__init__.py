"""What spreads are worth: values of CDS and bonds, their sensitivities, and the tail of their loss."""
