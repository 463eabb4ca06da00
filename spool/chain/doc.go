// Package chain is the cryptography of a sealed spool: the digest of an entry, the hash chain of an
// epoch, and the keys that sign each epoch once. It uses only Ed25519 and SHA-256, and does no I/O.
// docs/proof-format.md has the byte layout. Embedders have no need of it.
//
// Text that is not UTF-8 is hashed with U+FFFD for each bad byte, and times within the years 0 to 9999,
// as documents give them. A leaf has 16 bytes so that a verifier can hold ten million. That is enough,
// since changing a closed epoch takes a second preimage of a leaf. A collision that was prepared
// beforehand would have to foresee observed_at.
//
// A node holds the seed of the open epoch, and those of the later epochs whose parents have begun:
//
//	Key     epoch u32 | first public key | seed | a slot for each bit of the epoch, the lowest first
//	slot    for a set bit, that link of the path; for a clear one, the link of the epoch that next sets
//	        it, with its seed in place of its public key
package chain
