# Each host's own tmpfs. The volume is tied to no host, so a pod that claims it gets the one of the host that it is on.
# A pod may not name a hostPath itself under the restricted security profile, but it may claim one.
apiVersion: v1
kind: PersistentVolume
metadata:
  name: nmos-mxl-tmpfs
spec:
  capacity: {storage: 2Gi}
  accessModes: [ReadWriteMany]
  persistentVolumeReclaimPolicy: Retain
  storageClassName: ""
  hostPath: {path: /dev/shm, type: Directory}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tmpfs
spec:
  accessModes: [ReadWriteMany]
  storageClassName: ""
  volumeName: nmos-mxl-tmpfs
  resources:
    requests: {storage: 2Gi}
