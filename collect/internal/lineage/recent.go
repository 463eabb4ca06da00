package lineage

// recent is a map of bounded weight that forgets what has not been used for longest, half at a time.
type recent[K comparable, V interface{ weight() int }] struct {
	young, old map[K]V
	// held is the weight that has been put into young. It stays under limit, as old's did.
	held, limit int
}

func (r *recent[K, V]) get(key K) V {
	v, ok := r.young[key]
	if !ok {
		if v, ok = r.old[key]; ok {
			r.put(key, v)
		}
	}
	return v
}

// put must be called again whenever v has become heavier.
func (r *recent[K, V]) put(key K, v V) {
	if r.held += v.weight(); r.young == nil || r.held > r.limit {
		if r.young, r.old, r.held = r.old, r.young, v.weight(); r.young == nil {
			r.young = map[K]V{}
		}
		clear(r.young)
	}
	r.young[key] = v
}

func (r *recent[K, V]) forget() { *r = recent[K, V]{limit: r.limit} }
