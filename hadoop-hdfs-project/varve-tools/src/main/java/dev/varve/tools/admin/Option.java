package dev.varve.tools.admin;

/** The options of Varve's commands. */
enum Option {
  JSON("-json", false),
  DRY_RUN("-dryRun", false),
  NO_BACKUP("-noBackup", false),
  FORCE("-force", false),
  EVERY("-every", true),
  KEEP("-keep", true),
  OFF("-off", false);

  final String spelling;
  final boolean takesValue;

  Option(String spelling, boolean takesValue) {
    this.spelling = spelling;
    this.takesValue = takesValue;
  }
}
