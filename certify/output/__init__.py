"""What people see: terminal text, pictures, reports and exported code."""
