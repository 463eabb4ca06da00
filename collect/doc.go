// Package collect runs sources of audit events and commits what they read to the spool.
//
// Embedders use AuditSource and its two implementations. Sources is the forwarder's own wiring.
package collect
