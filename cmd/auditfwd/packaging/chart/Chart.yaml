apiVersion: v2
name: auditfwd
description: Collects each node's kernel and API server audit events, spools them on its disk and delivers them
type: application
version: 0.1.0
