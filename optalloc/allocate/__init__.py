"""From a problem to menus, through an allocator, to a result."""
