"""`Auto`, an average of many structural models. It is NumPy throughout, so its forecasts compile nothing."""
