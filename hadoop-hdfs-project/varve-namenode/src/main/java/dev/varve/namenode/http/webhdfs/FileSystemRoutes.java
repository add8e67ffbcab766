package dev.varve.namenode.http.webhdfs;

import static com.google.common.base.Preconditions.checkArgument;
import static dev.varve.namenode.http.routing.Route.Method.GET;
import static dev.varve.namenode.http.routing.Route.Method.PUT;
import static org.apache.hadoop.hdfs.web.JsonUtil.toJsonString;

import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import java.io.IOException;
import java.net.URI;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.FsStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.SnapshottableDirectoryStatus;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.hdfs.web.WebHdfsConstants;
import org.apache.hadoop.hdfs.web.resources.AllUsersParam;
import org.apache.hadoop.hdfs.web.resources.DelegationParam;
import org.apache.hadoop.hdfs.web.resources.ECPolicyParam;
import org.apache.hadoop.hdfs.web.resources.RenewerParam;
import org.apache.hadoop.hdfs.web.resources.TokenArgumentParam;
import org.apache.hadoop.hdfs.web.resources.TokenKindParam;
import org.apache.hadoop.hdfs.web.resources.TokenServiceParam;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.Token;

/** The operations that concern the file system or the user, rather than a path. */
final class FileSystemRoutes {
  private final Configuration conf;
  private final URI fileSystem;
  private final ClientProtocol clientProtocol;

  FileSystemRoutes(Configuration conf, String authority, ClientProtocol clientProtocol) {
    this.conf = conf;
    this.fileSystem = URI.create(HdfsConstants.HDFS_URI_SCHEME + "://" + authority);
    this.clientProtocol = clientProtocol;
  }

  List<Route> routes() {
    return List.of(
        GET.op(
            "GETSERVERDEFAULTS",
            request -> Response.json(toJsonString(clientProtocol.getServerDefaults()))),
        GET.op("GETSTATUS", request -> fsStatus()),
        GET.op("GETHOMEDIRECTORY", request -> Response.json("Path", home().toString())),
        GET.op("GETTRASHROOT", request -> Response.json("Path", trashRootOf(request.path()))),
        GET.op("GETTRASHROOTS", this::trashRoots),
        GET.op(
            "GETALLSTORAGEPOLICY",
            request -> Response.json(toJsonString(clientProtocol.getStoragePolicies()))),
        GET.op(
            "GETECPOLICIES",
            request -> Response.json(toJsonString(clientProtocol.getErasureCodingPolicies()))),
        GET.op(
            "GETECCODECS",
            request ->
                Response.json("ErasureCodingCodecs", clientProtocol.getErasureCodingCodecs())),
        PUT.action(
            "ENABLEECPOLICY",
            request ->
                clientProtocol.enableErasureCodingPolicy(request.required(ECPolicyParam.NAME))),
        PUT.action(
            "DISABLEECPOLICY",
            request ->
                clientProtocol.disableErasureCodingPolicy(request.required(ECPolicyParam.NAME))),
        GET.op("GETDELEGATIONTOKEN", this::newToken),
        PUT.op(
            "RENEWDELEGATIONTOKEN",
            request -> Response.json("long", clientProtocol.renewDelegationToken(token(request)))),
        PUT.action(
            "CANCELDELEGATIONTOKEN",
            request -> clientProtocol.cancelDelegationToken(token(request))));
  }

  private Response fsStatus() throws IOException {
    long[] stats = clientProtocol.getStats();
    return Response.json(
        toJsonString(
            new FsStatus(
                stats[ClientProtocol.GET_STATS_CAPACITY_IDX],
                stats[ClientProtocol.GET_STATS_USED_IDX],
                stats[ClientProtocol.GET_STATS_REMAINING_IDX])));
  }

  private Path home() throws IOException {
    return new Path(DFSUtilClient.getHomeDirectory(conf, SuperuserChecker.getRemoteUser()));
  }

  private String trashRootOf(String path) throws IOException {
    UserGroupInformation user = SuperuserChecker.getRemoteUser();
    return rootsWithTrash().stream()
        .filter(root -> (path + "/").startsWith(root.equals("/") ? root : root + "/"))
        .max(Comparator.comparing(String::length))
        .map(root -> DFSUtilClient.getSnapshotTrashRoot(root, user))
        .orElse(DFSUtilClient.getTrashRoot(conf, user));
  }

  /**
   * The snapshot roots that have a trash directory of their own; none unless snapshot trash roots
   * are enabled.
   */
  private List<String> rootsWithTrash() throws IOException {
    SnapshottableDirectoryStatus[] roots =
        clientProtocol.getServerDefaults().getSnapshotTrashRootEnabled()
            ? clientProtocol.getSnapshottableDirListing()
            : null;
    return roots == null
        ? List.of()
        : Stream.of(roots).map(root -> root.getFullPath().toString()).toList();
  }

  private Response trashRoots(Request request) throws IOException {
    Collection<FileStatus> roots = new ArrayList<>();
    List<Path> candidates = new ArrayList<>();
    for (Path home : userDirectoriesIn(home().getParent(), request)) {
      candidates.add(new Path(home, FileSystem.TRASH_PREFIX));
    }
    for (String root : rootsWithTrash()) {
      candidates.addAll(userDirectoriesIn(new Path(root, FileSystem.TRASH_PREFIX), request));
    }
    for (Path trash : candidates) {
      HdfsFileStatus status = clientProtocol.getFileInfo(trash.toString());
      if (status != null) {
        roots.add(status.makeQualified(fileSystem, trash));
      }
    }
    return Response.json(toJsonString(roots));
  }

  /**
   * The caller's subdirectory of a parent that has one for each user, or with {@code allusers}
   * every subdirectory.
   */
  private List<Path> userDirectoriesIn(Path parent, Request request) throws IOException {
    if (!request.flag(AllUsersParam.NAME)) {
      return List.of(new Path(parent, SuperuserChecker.getRemoteUser().getShortUserName()));
    }
    List<Path> users = new ArrayList<>();
    DirectoryListing page =
        clientProtocol.getListing(parent.toString(), HdfsFileStatus.EMPTY_NAME, false);
    while (page != null) {
      Stream.of(page.getPartialListing())
          .filter(HdfsFileStatus::isDirectory)
          .forEach(user -> users.add(user.getFullPath(parent)));
      page =
          page.hasMore()
              ? clientProtocol.getListing(parent.toString(), page.getLastName(), false)
              : null;
    }
    return users;
  }

  /** The token is null where security is off. */
  private Response newToken(Request request) throws IOException {
    checkArgument(
        request.optional(DelegationParam.NAME).isEmpty(), "delegation parameter is not null.");
    String renewer =
        request
            .optional(RenewerParam.NAME)
            .orElse(SuperuserChecker.getRemoteUser().getShortUserName());
    Token<DelegationTokenIdentifier> token = clientProtocol.getDelegationToken(new Text(renewer));
    if (token != null) {
      token.setKind(
          request.scheme().equals("https")
              ? WebHdfsConstants.SWEBHDFS_TOKEN_KIND
              : WebHdfsConstants.WEBHDFS_TOKEN_KIND);
      request.optional(TokenKindParam.NAME).map(Text::new).ifPresent(token::setKind);
      request.optional(TokenServiceParam.NAME).map(Text::new).ifPresent(token::setService);
    }
    return Response.json(toJsonString(token));
  }

  private static Token<DelegationTokenIdentifier> token(Request request) throws IOException {
    Token<DelegationTokenIdentifier> token = new Token<>();
    token.decodeFromUrlString(request.required(TokenArgumentParam.NAME));
    return token;
  }
}
