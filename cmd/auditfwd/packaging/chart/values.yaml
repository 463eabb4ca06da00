# No image is published: build one with "make image", and push it to your registry.
image:
  repository: auditfwd
  tag: latest
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Each has the keys of a [[destination]]. Until there is one, entries stay in the spool.
destinations: []
#  - name: siem
#    type: http
#    url: https://siem.example.com/audit
#    token_file: /run/secrets/auditfwd/token

# Names of Secrets, each mounted at /run/secrets/NAME. Events are spooled even before they exist.
secrets: []

# Added to every entry, such as "cluster: eu-1".
labels: {}

spool:
  # On the node, so that the backlog outlives the pod.
  hostPath: /var/lib/auditfwd
  maxSize: 1GiB
  # Sign each minute's entries, for "reconcile --key". Keep each node's "spool key" elsewhere.
  seal: false
  # How long delivered entries are kept, within maxSize, for "search" and "spool replay".
  keepDelivered: 3d

# Installs a hub in the place of the nodes' forwarders: one pod, with a persistent volume and a Service.
hub:
  enabled: false
  # A Secret with tls.crt, tls.key, and nodes, which has a line of NODE_ID TOKEN for each node.
  secret: auditfwd-hub
  port: 9815
  serviceType: ClusterIP
  # Hubs that may deliver for other nodes.
  relays: []
  silentAfter: 10m
  # Keep it above spool.maxSize. With no class, the cluster's default is used.
  volumeSize: 2Gi
  storageClass: ""

kernel:
  enabled: true
  # In auditctl's syntax. With none, the node's audit settings are left as they are.
  rules: []
  # Mounts the node's /etc as /host/etc, for the names of users and groups. The pod can then read all
  # of it, including a control plane node's keys. Without it, kernel events have only numeric ids.
  userNames: true

apiServer:
  # log, webhook or none.
  backend: log
  # When empty, the usual places in /var/log are tried. For a log elsewhere, as with k3s and RKE2, put
  # its directory in hostPaths and give its path below /host.
  logPath: ""
  webhook:
    port: 9815
    # A Secret with webhook.crt, webhook.key and webhook.token.
    secret: auditfwd-webhook

# The pod sees the node's /var/log. These directories are mounted too, below /host, for rules and logs.
hostPaths: []

monitor:
  # On the node's loopback, or with podMonitor on all of its addresses.
  port: 9814
  # These two need the Prometheus Operator, which selects them by their labels.
  podMonitor: false
  alerts: false
  labels: {}

resources:
  requests: {cpu: 20m, memory: 64Mi}
  limits: {memory: 512Mi}

# kubernetes.io/os is always linux.
nodeSelector: {}
affinity: {}
tolerations:
  - operator: Exists
priorityClassName: system-node-critical
# GKE admits a pod of a system-* class outside kube-system only if a ResourceQuota covers that class.
priorityQuota: true

# How many pods an upgrade may stop at once. Offline nodes count too, so with a number that is not
# above theirs, no node is upgraded.
maxUnavailable: 100%
