# An empty plant. Every .yaml file in this folder is part of the profile, and a change applies at once.
# There are examples in /usr/share/doc/ferrule/examples.
version: 1
