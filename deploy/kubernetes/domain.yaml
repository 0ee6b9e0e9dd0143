# One host's tmpfs. A local volume draws every pod that claims it to that host, and unlike a hostPath
# it is allowed under the restricted security profile. Give the label to exactly one host.
apiVersion: v1
kind: PersistentVolume
metadata:
  name: nmos-mxl-host-a
spec:
  capacity: {storage: 2Gi}
  accessModes: [ReadWriteOnce]
  persistentVolumeReclaimPolicy: Retain
  storageClassName: ""
  local: {path: /dev/shm}
  nodeAffinity:
    required:
      nodeSelectorTerms:
        - matchExpressions:
            - {key: nmos-mxl/domain, operator: In, values: [a]}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: host-a
spec:
  accessModes: [ReadWriteOnce]
  storageClassName: ""
  volumeName: nmos-mxl-host-a
  resources:
    requests: {storage: 2Gi}
