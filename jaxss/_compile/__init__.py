"""How programs are compiled: loops as one kernel, batching rules, size classes and the store."""
