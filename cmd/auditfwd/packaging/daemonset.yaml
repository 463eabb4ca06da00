# auditfwd on every Linux node. Generated from the Helm chart by "make manifest".
# In a copy, set the image and the destination, then:
#   kubectl apply -f daemonset.yaml
#   kubectl -n auditfwd create secret generic auditfwd --from-file=token
# After a change to the configuration:
#   kubectl -n auditfwd rollout restart daemonset/auditfwd
apiVersion: v1
kind: Namespace
metadata:
  name: auditfwd
  labels:
    # Host namespaces and hostPath volumes need this level.
    pod-security.kubernetes.io/enforce: privileged
---
# Source: auditfwd/templates/resourcequota.yaml
# It limits nothing. GKE admits pods of this class outside kube-system only if a quota covers them.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: "auditfwd"
  namespace: "auditfwd"
spec:
  hard:
    pods: 1M
  scopeSelector:
    matchExpressions:
      - {scopeName: PriorityClass, operator: In, values: ["system-node-critical"]}

---
# Source: auditfwd/templates/configmap.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: "auditfwd"
  namespace: "auditfwd"
data:
  auditfwd.toml: |
    [spool]
    dir = "/var/lib/auditfwd"
    max_size = "1GiB"
    keep_delivered = "3d"

    [[source]]
    type = "auditd-netlink"

    # Only control plane nodes have this log.
    [[source]]
    type = "k8s-log"
    optional = true
    redact_secrets = true

    [[destination]]
    name = "siem"
    token_file = "/run/secrets/auditfwd/token"
    type = "http"
    url = "https://siem.example.com/audit"

    [monitor]
    listen = "127.0.0.1:9814"

---
# Source: auditfwd/templates/daemonset.yaml
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: "auditfwd"
  namespace: "auditfwd"
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: "auditfwd"
  # A spool belongs to one process, so the old pod must end before the new one starts.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 0
      # Offline nodes count as unavailable, so a lower value lets them hold up the others.
      maxUnavailable: 100%
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "auditfwd"
      annotations:
        # The configuration is read only at the start, so a change must replace the pods.
        checksum/config: "505b40da0e4546b09bc06d3c5b333444de3f37ec61b4c233043c53dba590642b"
    spec:
      # The kernel answers questions about its audit events only from the host's PID namespace.
      hostPID: true
      # The kernel sends audit events only to the host's network namespace. The pod also gets the
      # node's hostname and loopback this way.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      priorityClassName: "system-node-critical"
      terminationGracePeriodSeconds: 30
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: auditfwd
          image: "auditfwd:latest"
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
            limits:
              memory: 512Mi
            requests:
              cpu: 20m
              memory: 64Mi
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: 9814, path: /healthz}
            periodSeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: 9814, path: /readyz}
            timeoutSeconds: 10
          volumeMounts:
            - {name: spool, mountPath: /var/lib/auditfwd}
            - {name: config, mountPath: /etc/auditfwd, readOnly: true}
            # The API server's log, and the kubelet's log names, which say what pod a container is in.
            - {name: logs, mountPath: /var/log, readOnly: true}
            # Watched, to see a container's first process before it exits.
            - {name: cgroups, mountPath: /sys/fs/cgroup, readOnly: true}
            - {name: secret-0, mountPath: /run/secrets/auditfwd, readOnly: true}
            - {name: host-0, mountPath: "/host/etc", readOnly: true}
      volumes:
        # On the node, so that the backlog outlives the pod.
        - name: spool
          hostPath: {path: "/var/lib/auditfwd", type: DirectoryOrCreate}
        - name: logs
          hostPath: {path: /var/log, type: Directory}
        - name: cgroups
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        - name: config
          configMap: {name: "auditfwd"}
        # Optional, so that events are spooled even before the secret exists.
        - name: secret-0
          secret: {secretName: "auditfwd", optional: true, defaultMode: 256}
        - name: host-0
          hostPath: {path: "/etc"}
