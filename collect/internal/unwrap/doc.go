// Package unwrap finds the audit events in a log, inside the envelopes that a runtime, a logger or an
// export put around them. It stands between the tailer, which knows files, and the parsers, which know events.
//
// A layer (layer.go) reads lines. It removes a line's headers (header.go), and what follows is a text
// record (record.go) or JSON. A document (document.go) holds JSON until it is whole, and payload.go lists
// what is in it; unfinished.go serves JSON that is long or torn. Other runs of lines are blocks (block.go).
// A payload that is a string, or a part of a split line, is read by a layer of its own, so envelopes nest.
//
// To add an envelope, add a row to a table in envelope.go, and an example to a list in rig_test.go.
//
// # Invariants
//
//   - No event is looked for inside another event, whole, torn or cut, nor in a field that holds a command
//     line or a request, nor after the first word of a logged message. Whoever is audited writes those.
//   - Text is left out only if it is an envelope, a copy of a payload in the same envelope, or another
//     program's line with no mark of an event. Such lines are counted. All else reaches the parser.
//   - What the sink gets depends on the bytes alone, and not on how they were divided among calls. So a
//     Place holds no text: go back to where the open construct began, and pass over as many items as
//     were taken. A change to the number or order of items changes what saved places mean.
//   - Memory is bounded by the limit on an event, and time is linear in the size of the log.
package unwrap
