"""Reports as self-contained HTML, and the pages that lead to them."""
