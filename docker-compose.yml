services:
  densiq:
    build: .
    image: densiq
    ports:
      - "127.0.0.1:${PORT:-8000}:8000"
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
