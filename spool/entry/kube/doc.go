// Package kube turns Kubernetes audit events into entries, and applies audit policies and the
// redaction of secrets to them. Sources and destinations share it. Whatever is not removed from an
// event keeps its exact bytes.
//
// # Redaction
//
// These values become "[redacted]":
//
//   - In a Secret, or a list or table of them: data, stringData and any unknown field, of its metadata too.
//   - In its annotations: the last applied configuration of kubectl and similar tools, and any JSON
//     that has data or stringData.
//   - In a patch to a Secret: each value but labels, finalizers, owners, type and immutable, and in a
//     merge patch other metadata.
//   - In a TokenRequest or TokenReview: the token, and any unknown field.
//   - In a write to any of those: the patches of admission webhooks, and the message of a 400, 422 or
//     500, which can quote what was sent.
//   - In any other object: a Secret or token object inside it, as in a template.
//
// # Text that is not understood
//
// Redaction fails closed, and so does a policy that gives any resource less than RequestResponse.
//
//   - An event that is cut keeps its complete fields. A policy never drops it.
//   - An event is doubtful if it has no resource, repeats a body, level, verb, requestURI or objectRef,
//     or names a Secret or token only in its URI. Redaction replaces its bodies whole. A policy gives it
//     the lowest level of any rule, but at least Metadata.
//   - A field that the API server does not write, such as a log shipper's copy of the line, is emptied in
//     a doubtful event, and in one about a Secret or token above Metadata. In other events it loses
//     strings above 256 bytes, and whatever names a body or a Secret.
//   - Any other text becomes an UNPARSED entry with a summary by package salvage.
package kube
