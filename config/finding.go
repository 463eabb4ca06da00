package config

// Finding is the result of trying one part of a configuration against the machine or the network.
type Finding struct {
	// Check names what was tried, such as "TLS" or "capabilities".
	Check string `json:"check"`
	OK    bool   `json:"ok"`
	// Detail says what was found.
	Detail string `json:"detail"`
	// Remedy says what to do. A finding that is OK and has one is a warning.
	Remedy string `json:"remedy,omitempty"`
}
