"""Reports, as web pages and workbooks."""
