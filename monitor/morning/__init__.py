"""The morning report: one page to print, and a workbook."""
