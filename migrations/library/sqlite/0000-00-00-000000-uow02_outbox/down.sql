DROP TABLE uow_outbox;
