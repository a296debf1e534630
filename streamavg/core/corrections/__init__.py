"""What people say of a tag in place of its source: readings that are struck out, replaced or scaled."""
