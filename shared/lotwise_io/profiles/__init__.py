"""Interpretation of the extra columns and tables in ERP exports. The ERP documentation describes each convention."""
