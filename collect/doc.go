// Package collect runs sources of audit events and commits what they read to the spool.
package collect
