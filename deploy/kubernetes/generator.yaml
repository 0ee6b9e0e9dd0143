# A media function that writes. Its rings count towards its memory limit.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: generator
spec:
  replicas: 1
  strategy:                    # the new pod takes over from the old one, which is stopped once the new one is ready
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app: generator}
  template:
    metadata:
      labels: {app: generator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      affinity:                # the first pod goes to any host, and its successor to the same one
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app: generator}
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
        - name: generator
          image: nmos-mxl
          args: [node]
          env:
            - name: NMOS_MXL_HTTP__ADVERTISE_HOST
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: NMOS_MXL_REGISTRY__URLS, value: "http://registry:8235"}
            - {name: NMOS_MXL_MXL__DOMAINS, value: "/domain"}
            - {name: NMOS_MXL_STATE_DIR, value: "/var/lib/nmos-mxl"}
            - {name: NMOS_MXL_NODE__LABEL, value: "Generator"}
            - name: NMOS_MXL_SENDERS
              value: "{bars: {video: 1080p50, enabled: true}, tone: {audio: 2, enabled: true}}"
            - {name: NMOS_MXL_DISCOVERY__MDNS, value: "false"}
          ports:
            - {name: http, containerPort: 8080}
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
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 512Mi}
          securityContext: *restricted
          volumeMounts:
            - {name: tmpfs, mountPath: /domain, subPath: nmos-mxl-a}
            - {name: tmpfs, mountPath: /var/lib/nmos-mxl, subPath: nmos-mxl-state/generator}    # where the two meet
      volumes:
        - name: tmpfs
          persistentVolumeClaim: {claimName: tmpfs}
