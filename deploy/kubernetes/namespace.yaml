apiVersion: v1
kind: Namespace
metadata:
  name: nmos-mxl
  labels:
    pod-security.kubernetes.io/enforce: restricted
