# One bridge on each host, so that any function can take any other's flows. Replicas count towards its memory limit.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: bridge
spec:
  selector:
    matchLabels: {app: bridge}
  template:
    metadata:
      labels: {app: bridge}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: domain
          image: nmos-mxl
          args: [domain, init, /tmpfs/nmos-mxl-a, --label, $(HOST)]    # unless the host has it already
          env:
            - name: HOST
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 128Mi}
          securityContext: &restricted
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmpfs, mountPath: /tmpfs}
      containers:
        - name: bridge
          image: nmos-mxl
          args: [bridge]
          env:
            - name: NMOS_MXL_HTTP__ADVERTISE_HOST
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: NMOS_MXL_REGISTRY__URLS, value: "http://registry:8235"}
            - name: NMOS_MXL_BRIDGE__LABEL
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            - {name: NMOS_MXL_BRIDGE__DOMAINS, value: "/domain"}
            - {name: NMOS_MXL_BRIDGE__MAX_MBPS, value: "9000"}    # each way; this suits 10 Gbit/s Ethernet
            - {name: NMOS_MXL_DISCOVERY__MDNS, value: "false"}
          ports:
            - {name: http, containerPort: 8090}
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /livez, port: http}
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          resources:           # no CPU limit: throttling would cost grains
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext: *restricted
          volumeMounts:
            - {name: tmpfs, mountPath: /domain, subPath: nmos-mxl-a}
      volumes:
        - name: tmpfs
          persistentVolumeClaim: {claimName: tmpfs}
