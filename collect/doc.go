// Package collect runs sources of audit events and commits what they read to the spool.
//
// Embedders use AuditSource and its two implementations. Sources is the forwarder's own wiring.
//
// To add a source type, add its keys to config.Source, implement feed.Source, and add it to
// kinds.go. A log format needs only a tail.Parser.
package collect
