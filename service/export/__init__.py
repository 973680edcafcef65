"""Write the SQL views to files."""
