package ecs

import (
	"slices"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/mapping"
)

// keywordMapping leaves a longer value unindexed. Lucene refuses a document with a term above
// 32,766 bytes, and a character takes up to four.
const keywordMapping = `{"type":"keyword","ignore_above":8191}`

// AppendMappings appends an index's mappings for the documents of a schema, with meta as their _meta.
// Only types that Elasticsearch and OpenSearch share are used. No field is added but the operator's labels.
func AppendMappings(dst []byte, schema config.Schema, meta string) []byte {
	w := writer{out: append(dst, '{')}
	w.literal("_meta", meta)
	w.literal("dynamic", "false")
	w.literal("date_detection", "false")
	w.literal("dynamic_templates", `[{"labels":{"path_match":"labels.*","mapping":`+keywordMapping+`}}]`)
	if schema == config.SchemaECS {
		w.properties(documentFields())
	} else {
		w.properties(fullFields())
	}
	return append(w.out, '}')
}

func (w *writer) properties(fields []field) {
	c := w.object("properties")
	for _, f := range fields {
		switch f.kind {
		case nested:
			inner := w.object(f.name)
			w.properties(f.members)
			w.end(inner)
		case keyword:
			w.literal(f.name, keywordMapping)
		case stored:
			w.literal(f.name, `{"type":"object","enabled":false}`)
		case unindexed:
			w.literal(f.name, `{"type":"keyword","index":false,"doc_values":false}`)
		case open:
			w.literal(f.name, `{"type":"object","dynamic":true}`)
		case date:
			w.literal(f.name, `{"type":"date","ignore_malformed":true}`)
		case instant:
			w.literal(f.name, `{"type":"date"}`)
		case long, boolean, ip, words:
			w.only(f.name, "type", string(f.kind))
		}
	}
	w.end(c)
}

// documentFields also has data_stream.namespace and the parent's args and command_line, which no document
// does. Elastic's rules name them, and EQL and ES|QL refuse a query with a field that is not mapped.
func documentFields() []field {
	account := each(keyword, "id name")
	return slices.Concat(
		each(instant, "@timestamp"), each(keyword, "tags"), each(open, "labels"),
		object("ecs", each(keyword, "version")), object("agent", each(keyword, "type")), object("data_stream", each(keyword, "dataset namespace")),
		object("event", each(keyword, "id kind module dataset action category type outcome"),
			each(long, "sequence"), each(instant, "created ingested"), each(unindexed, "original")),
		object("host", each(keyword, "id name"), object("os", each(keyword, "type"))),
		object("user", account, object("group audit effective target", account)), object("group", account),
		object("user_agent", each(keyword, "original")),
		object("source destination", each(ip, "ip"), each(long, "port"), each(keyword, "address")), object("network", each(keyword, "direction")),
		object("process", each(long, "pid args_count"), each(keyword, "entity_id name executable working_directory title args command_line"),
			object("entry_leader", each(keyword, "entity_id args"), each(instant, "start")),
			object("parent", each(long, "pid"), each(keyword, "entity_id name executable args command_line"))),
		object("file", each(keyword, "path name extension target_path device inode")),
		object("container", each(keyword, "id name runtime")), object("systemd", each(keyword, "unit")),
		object("orchestrator", each(keyword, "type namespace"), object("resource", each(keyword, "type name id"))),
		object("kubernetes", each(keyword, "namespace"), object("pod", each(keyword, "name uid")), []field{*auditField(mapping.Latest)}),
		object("auditd", each(keyword, "message_type session result"), each(long, "sequence"),
			object("summary", each(keyword, "how"), object("object", each(keyword, "primary"))),
			object("data", each(keyword, "syscall op tty subj a0 a1 a2 a3 name acct id id_name grp hostname terminal grantors unit list old "+
				"audit_enabled audit_failure audit_pid decision permission permissive scontext tcontext tclass profile class enforcing "+
				"signal ocomm ouid table family dev prom sw data message suid suid_name oflag rule policy_name"))),
		object("auditfwd", each(keyword, "node_id run_id source event_type action subject object result outcome operation category"),
			each(boolean, "ahead"), each(unindexed, "raw_base64"), each(stored, "sealed"), object("input", each(keyword, "name path peer")), []field{*lossField()},
			object("detail", each(keyword, "node command errno sender sender_certificate basis context error"), each(long, "dirfd"),
				each(keyword, "login_user login_decision generated_name argv"),
				each(boolean, "truncated argv_incomplete exec_argv_incomplete fields_incomplete container_inherited dry_run"))),
	)
}

// fullFields serves the full and plexd schemas. An application chooses the shape of subject, object
// and detail, so those are found through the words of raw.
func fullFields() []field {
	return slices.Concat(
		each(instant, "@timestamp timestamp observed_at"), object("event", each(instant, "ingested")),
		each(keyword, "source event_type action result hostname schema id node_id outcome operation category run_id"),
		each(long, "seq"), each(boolean, "ahead"), each(words, "raw"), each(unindexed, "raw_base64"), each(stored, "subject object detail labels sealed"),
		object("input", each(keyword, "name path peer")),
	)
}
