"""What every route shares: bodies, errors, limits and the OpenAPI document."""
