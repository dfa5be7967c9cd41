SET foreign_key_checks = 0;
LOCK TABLES marks WRITE;
INSERT INTO nowhere VALUES (1);
