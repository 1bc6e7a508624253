"""The programs of β, η and the FORM probability, which are one problem in two geometries."""
