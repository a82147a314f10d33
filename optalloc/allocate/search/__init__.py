"""The search over the menus, and the calls to the allocators."""
