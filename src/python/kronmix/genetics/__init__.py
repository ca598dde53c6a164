"""Related individuals and genome scans."""
