"""The MQTT side, against mosquitto and pysparkplug."""
