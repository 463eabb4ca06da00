# auditfwd on every node. Set the image and the destination, then: kubectl apply -f daemonset.yaml
apiVersion: v1
kind: Namespace
metadata:
  name: auditfwd
  labels:
    # Host namespaces and hostPath volumes need this level.
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: auditfwd
  namespace: auditfwd
data:
  auditfwd.toml: |
    [spool]
    dir = "/var/lib/auditfwd"
    max_size = "1GiB"

    [[source]]
    type = "auditd-netlink"

    # Only control plane nodes have this log.
    [[source]]
    type = "k8s-log"
    optional = true
    redact_secrets = true

    # kubectl -n auditfwd create secret generic auditfwd --from-file=token
    [[destination]]
    name = "siem"
    type = "http"
    url = "https://siem.example.com/audit"
    token_file = "/run/secrets/auditfwd/token"

    [monitor]
    listen = "127.0.0.1:9814"
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: auditfwd
  namespace: auditfwd
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: auditfwd
  # A spool belongs to one process, so the old pod must end before the new one starts.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 0
      maxUnavailable: 1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: auditfwd
    spec:
      # The kernel sends audit events only to the host's network namespace, and answers questions
      # about them only from its PID namespace. The pod also gets the node's hostname this way.
      hostNetwork: true
      hostPID: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      priorityClassName: system-node-critical
      terminationGracePeriodSeconds: 30
      tolerations:
        - operator: Exists
      containers:
        - name: auditfwd
          image: auditfwd:latest
          imagePullPolicy: IfNotPresent
          args: [run, --config, /etc/auditfwd/auditfwd.toml, --log-format, json]
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile:
              type: RuntimeDefault
            capabilities:
              drop: [ALL]
              # Without AUDIT_WRITE, CRI-O's default seccomp profile refuses the audit socket.
              add: [AUDIT_READ, AUDIT_CONTROL, AUDIT_WRITE, DAC_READ_SEARCH]
          resources:
            requests: {cpu: 20m, memory: 64Mi}
            limits: {memory: 512Mi}
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: 9814, path: /healthz}
            periodSeconds: 30
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: 9814, path: /readyz}
          volumeMounts:
            - {name: spool, mountPath: /var/lib/auditfwd}
            - {name: config, mountPath: /etc/auditfwd, readOnly: true}
            - {name: credentials, mountPath: /run/secrets/auditfwd, readOnly: true}
            # The directory, not the file: rotation replaces the file.
            - {name: logs, mountPath: /var/log, readOnly: true}
      volumes:
        # On the node, so that the backlog outlives the pod.
        - name: spool
          hostPath: {path: /var/lib/auditfwd, type: DirectoryOrCreate}
        - name: logs
          hostPath: {path: /var/log, type: Directory}
        - name: config
          configMap: {name: auditfwd}
        # Optional, so that events are spooled even before the secret exists.
        - name: credentials
          secret: {secretName: auditfwd, optional: true, defaultMode: 0400}
