"""What links the anomalies across time: autoregression, memories and modulation."""
