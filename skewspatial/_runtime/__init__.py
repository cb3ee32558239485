"""What the machine provides: workers, random streams, compilation, memory and messages."""
