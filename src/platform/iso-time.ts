// Spells a time as the API, the alerts and the commands show it: RFC 3339, in UTC.

export const isoTime = (ms: number): string => new Date(ms).toISOString();
