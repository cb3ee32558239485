"""The three-stage state-space model of Fassò and Cameletti."""
