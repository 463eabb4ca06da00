// Package soak tries to break the forwarder's promises. "make test" runs a few rounds of each test,
// and "make soak" many.
//
//   - Kills: SIGKILL at random moments, while a log is written and rotated and the spool evicts.
//   - Boundaries: under ptrace, a kill before each write, sync, rename and unlink in turn.
//   - Damage: copies of a spool are damaged at random, and in each kind of bbolt page.
//   - Model: random histories of appending, evicting, crashing, restoring and replaying, with
//     destinations that are added, removed, slow, failing or hung.
//
// Package oracle, which shares no code with the product, judges what each destination received. Every
// event must be delivered, pending, filtered or reported lost, and none may be both delivered and lost
// unless the report calls it unconfirmed. The reconcile command must reach the same verdict.
package soak
