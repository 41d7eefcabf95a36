"""Rules on zones and on order."""
