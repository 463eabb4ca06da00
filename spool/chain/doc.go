// Package chain is the cryptography of a sealed spool: the digest of an entry, the hash chain of an
// epoch, and the keys that sign each epoch once. It uses only Ed25519 and SHA-256, and does no I/O.
// docs/sealing.md says what it proves. Embedders have no need of it.
//
// # Entries
//
// Fixed-size integers are big-endian, and H is SHA-256.
//
//	chain   H of the leaves of an epoch's entries, in order
//	leaf    the first 16 bytes of H('E' | observed_at | timestamp | origin | H('S' | value of subject) |
//	        derived | text of event type, action, result, outcome, operation, category |
//	        value of object, detail (absent if raw gives it) | raw)
//	derived uvarint of 2 * (the mapping's version - 1), plus 1 if raw gives detail
//	origin  H('O' | text of source, hostname, run id, input name, path, peer | value of labels)
//	time    Unix seconds i64 | nanoseconds u32, within the years 0 to 9999
//	text    length uvarint | UTF-8, with U+FFFD for each byte that is none
//	value   JSON, whatever its spelling:  0 absent   'n' null   't' true   'f' false   's' text
//	        'd' text of a number as [-]DIGITSeEXPONENT, with no zero at either end of DIGITS; 0 is "0"
//	        '[' values ']'   '{' the value of a name and then its own, in order of those names' bytes '}'
//
// To change a closed epoch takes a second preimage of a leaf, for which 16 bytes are enough, and they let
// a verifier hold ten million. A collision prepared beforehand would have to foresee observed_at.
//
// # Keys
//
// Epochs are counted from 0, and each has its own key. The key of epoch 0 is the first key, which
// verifiers are given. The parent of any other epoch is its number with the lowest set bit cleared:
// 0 is the parent of 1, 2, 4, 8 and so on, and 4 of 5 and 6. So a parent is always earlier.
//
//	seed    H("auditfwd epoch seed v1\n" | epoch u32 | the parent's seed)
//	link    public key | the parent's signature of "auditfwd epoch key v1\n" | epoch u32 | public key
//	path    the links from the first key to an epoch's: one for each set bit, the highest first
//
// A node holds the seed of the open epoch, and those of the later epochs whose parents have begun.
// None of them leads to an earlier one. Since every checkpoint carries its path, it can be checked
// with the first key alone, however many others were lost.
//
//	Key     epoch u32 | first public key | seed | a slot for each bit of the epoch, the lowest first
//	slot    for a set bit, that link of the path; for a clear one, the link of the epoch that next sets
//	        it, with its seed in place of its public key
//
// # Checkpoints
//
// A checkpoint is the JSON of a Checkpoint, with "signature" as its last member. That is the epoch's
// signature of "auditfwd checkpoint v1\n" and of all the text before `,"signature":`.
package chain
