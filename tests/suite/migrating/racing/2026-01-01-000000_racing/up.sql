INSERT INTO marks VALUES (1);
CREATE TABLE more_marks (number INT);
